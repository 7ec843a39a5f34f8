"""Live replanning: from the published plan and new facts to the next plan."""
