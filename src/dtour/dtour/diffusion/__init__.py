"""The two diffusion models: networks, sampling, likelihood and the model folder."""
