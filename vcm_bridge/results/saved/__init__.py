"""The file that `Fit.save` writes and `Fit.load` opens."""
