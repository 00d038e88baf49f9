from robrel_jax.cli import main

main()
