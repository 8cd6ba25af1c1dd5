fn main() -> std::process::ExitCode {
    hbackup_server::main()
}
