"""What the package promises, checked through its public interface alone."""
