"""Special functions, small matrices and samplers. Nothing here knows of finance."""
