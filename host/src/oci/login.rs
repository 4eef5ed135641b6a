//! The login that `docker login` left for a registry.

use docker_credential::{CredentialRetrievalError as Error, DockerCredential};
use oci_client::secrets::RegistryAuth;

use crate::diagnostic::Problem;

/// Anonymous if there is no usable login, since a public repository needs none.
pub(super) struct Login {
    pub auth: RegistryAuth,
    /// Why it is anonymous.
    lack: String,
}

impl Login {
    pub fn find(registry: &str) -> Login {
        // Docker keeps its own registry's login under an older name.
        let server = if registry == "docker.io" { "https://index.docker.io/v1/" } else { registry };
        let lack = match docker_credential::get_credential(server) {
            Ok(DockerCredential::UsernamePassword(user, password)) => {
                return Login { auth: RegistryAuth::Basic(user, password), lack: String::new() };
            }
            Ok(DockerCredential::IdentityToken(_)) => {
                "Docker has an identity token for it, and envhost needs a user name and a password".to_owned()
            }
            Err(Error::NoCredentialConfigured) => "Docker's config.json has none for it".to_owned(),
            Err(Error::ConfigNotFound | Error::ConfigReadError) => {
                "Docker's config.json is missing or cannot be read".to_owned()
            }
            // What a helper prints may be secret.
            Err(Error::HelperFailure { helper, .. }) => format!("`{helper}` gave none"),
            Err(error) => format!("Docker's login cannot be used: {error}"),
        };
        Login { auth: RegistryAuth::Anonymous, lack }
    }

    pub fn refused(&self, registry: &str, repository: &str) -> Problem {
        let problem = match &self.auth {
            RegistryAuth::Basic(user, _) => {
                Problem::new(format!("the registry `{registry}` refused the login of `{user}` for `{repository}`"))
            }
            _ => Problem::new(format!("the registry `{registry}` wants a login for `{repository}`")).note(&self.lack),
        };
        problem.help(format!("run `docker login {registry}`; some registries also say this of a misspelt repository"))
    }
}
