"""Random studies, judged by enumeration and by `rundcpp`. See docs/testing.md."""
