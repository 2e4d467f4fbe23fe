"""What the window minimises, a kind of measurement to a file. `estimator.window.Factor` is what each offers."""
