"""The one place that converts and checks what users pass in."""
