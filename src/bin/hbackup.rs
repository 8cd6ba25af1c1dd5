fn main() -> std::process::ExitCode {
    hbackup_client::main_with_bypass(|path, create, stream, bypass| {
        Box::pin(hbackup_server::serve_directory_with(
            path, create, stream, bypass,
        ))
    })
}
