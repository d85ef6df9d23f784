fn main() -> std::process::ExitCode {
    peakbridge::main()
}
