fn main() -> std::process::ExitCode {
    hbackup_client::hsync_main()
}
