"""What a design costs: measured by the tools, or predicted from its structure."""
