"""One map from providers who share only grid nodes."""
