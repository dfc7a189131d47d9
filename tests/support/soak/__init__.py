"""Many runs with faults, and an audit of each."""
