"""What every other folder needs: errors, files, progress and compilation of kernels."""
