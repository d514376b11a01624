use crate::common::Sandbox;

#[test]
fn every_command_has_an_example_and_is_completed() {
    let us = Sandbox::new();
    let help = us.ok("--help").text();
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let names = listed.map_while(|line| line.split_whitespace().next());
    let commands = Vec::from_iter(names.filter(|name| *name != "help"));
    assert!(commands.contains(&"upload") && commands.contains(&"completions"), "{help}");
    let scripts = ["bash", "zsh", "fish", "elvish", "powershell"]
        .map(|shell| us.ok(&format!("completions {shell}")).text());
    for command in commands {
        let help = us.ok(&format!("{command} --help")).text();
        let examples = help.split_once("Example").unwrap_or_default().1;
        assert!(examples.contains(&format!("us {command}")), "{help}");
        assert!(scripts.iter().all(|script| script.contains(command)), "{command}");
    }
}
