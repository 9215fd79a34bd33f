"""The controls of higher-order estimators, and the evidence against chance and against them."""
