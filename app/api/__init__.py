"""Routes and errors. The logic lives in the layers below."""
