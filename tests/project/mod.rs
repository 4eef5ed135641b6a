//! The commands that set a project up, components from registries, and the tutorial.

mod build;
mod init;
mod new;
mod registries;
mod tutorial;

use crate::support::{Sandbox, repository};

#[test]
fn the_schema_command_prints_the_published_schema() {
    let published = std::fs::read_to_string(repository().join("schema/envhost.schema.json")).unwrap();
    assert_eq!(Sandbox::new().envhost(&["schema"]).assert_success().stdout, published);
}

#[test]
fn bash_completes_commands_and_their_options() {
    let complete = r#"
        source <(envhost completions bash)
        COMP_WORDS=(envhost bu) COMP_CWORD=1; _envhost envhost bu envhost; echo "${COMPREPLY[@]}"
        COMP_WORDS=(envhost new --lang p) COMP_CWORD=3; _envhost envhost p --lang; echo "${COMPREPLY[@]}"
    "#;
    let sandbox = Sandbox::new().file("complete", complete);
    assert_eq!(sandbox.shell("bash complete").output().stdout, "build\npython\n");
    sandbox.envhost(&["completions", "zsh"]).assert_success().assert_stdout("#compdef envhost");
    sandbox.envhost(&["completions", "csh"]).assert_code(2).assert_stderr("fish");
}

#[test]
fn the_help_of_every_command_has_an_example_of_it() {
    let sandbox = Sandbox::new();
    let help = sandbox.envhost(&["--help"]).stdout;
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    let commands = listed.filter(|line| !line.starts_with("   ")).filter_map(|line| line.split_whitespace().next());
    let commands: Vec<&str> = commands.filter(|command| *command != "help").collect();
    assert!(commands.contains(&"run") && commands.contains(&"init"), "{help}");
    for command in commands {
        let help = sandbox.envhost(&[command, "--help"]).stdout;
        let examples = help.split_once("\nExample").map_or("", |(_, examples)| examples);
        assert!(examples.contains(&format!("envhost {command}")), "{help}");
    }
}
