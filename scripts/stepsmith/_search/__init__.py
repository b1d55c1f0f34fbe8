"""Search methods: each proposes forms and is told their scores."""
