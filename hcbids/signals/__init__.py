"""From images to denoised region series."""
