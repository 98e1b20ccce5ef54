"""The pages that people use. They run no script in the browser."""
