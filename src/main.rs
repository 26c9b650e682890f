fn main() -> std::process::ExitCode {
    dopt_stream::command_line()
}
