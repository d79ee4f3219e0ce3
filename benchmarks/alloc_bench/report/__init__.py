"""Tables, figures and pages, drawn from plain rows."""
