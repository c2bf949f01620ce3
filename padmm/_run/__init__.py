"""What watches over a running solve: limits, reports and threads."""
