"""What people are shown: `status`, `peers`, `why` and `doctor`. It changes nothing."""
