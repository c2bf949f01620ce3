"""The face step on dense data: active-set methods that update their factors."""
