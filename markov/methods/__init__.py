"""Statistical methods. They take and return arrays, and know no study and no engine."""
