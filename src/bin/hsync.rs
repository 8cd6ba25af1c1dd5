fn main() -> std::process::ExitCode {
    hbackup_hsync::main()
}
