"""True models, and what simulates them. Neither certification nor the monitor imports them."""
