"""Other ways to solve a study, all on HiGHS with its default options."""
