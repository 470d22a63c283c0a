# Adds the CUDA back end to pipegpu_core, where the CUDA Toolkit is found.
