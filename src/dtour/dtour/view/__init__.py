"""What a run looks like: one description, drawn by RViz, the browser and the video alike."""
