"""Scripts that reproduce the paper and measure jblotto, through its public interface only."""
