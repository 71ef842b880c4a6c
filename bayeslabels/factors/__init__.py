"""What speaks about a row's hidden class: its label, and the densities of its columns."""
