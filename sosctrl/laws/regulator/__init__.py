"""Laws that hold a set point for ever, with proved bounds on their cost."""
