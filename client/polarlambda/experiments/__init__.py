"""The paper's experiments, which `polarlambda reproduce` runs. Nothing here is public."""
