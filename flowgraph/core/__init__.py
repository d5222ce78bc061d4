"""What every layer uses: errors, types, results, argument checks, tolerances, workers and permutations."""
