"""The functions and classes that `import vcm_bridge` offers."""
