"""The bridge to R: the only code that imports rpy2."""
