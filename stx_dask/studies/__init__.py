"""The paper's efficiency and simulation studies."""
