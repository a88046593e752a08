from mipt_qsvt.cli import main

if __name__ == "__main__":
    main(prog_name="mipt-qsvt")
