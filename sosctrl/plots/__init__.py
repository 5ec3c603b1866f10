"""Pictures of results. Each function takes and returns its axes, and none calls `show`."""


