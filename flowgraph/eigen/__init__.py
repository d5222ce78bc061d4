"""Eigenvector bases: AEM, MEM and their kin, the solvers, and the rule for ties."""
