"""A response, its predictors and their least-squares fit."""
