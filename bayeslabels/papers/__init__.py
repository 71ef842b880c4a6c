"""The five papers. Each folder has the PyMC model, the public class and what only it reports."""
