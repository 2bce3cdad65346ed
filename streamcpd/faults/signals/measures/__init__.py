"""What is measured in each frame. Arrays have an axis for frames first, and for channels last."""
