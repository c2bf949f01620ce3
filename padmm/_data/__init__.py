"""The caller's input, validated and copied; the options; and the results."""
