"""True models, simulators and the paper's studies. Certification never imports them."""
