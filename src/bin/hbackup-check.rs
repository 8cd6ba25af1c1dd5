fn main() -> std::process::ExitCode {
    hbackup_check::main()
}
