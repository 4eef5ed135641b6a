//! The parts of the bindings that are alike in every version of WASI but for their names.

/// Converts methods and schemes to and from the types in the module `$wit`.
macro_rules! convert_words {
    ($wit:ident) => {
        super::vocabulary::convert_words! {
            $wit: Get = "GET", Head = "HEAD", Post = "POST", Put = "PUT", Delete = "DELETE", Connect = "CONNECT",
            Options = "OPTIONS", Trace = "TRACE", Patch = "PATCH" in Method
        }
        super::vocabulary::convert_words! { $wit: Http = "http", Https = "https" in Scheme }
    };
    ($wit:ident: $($case:ident = $text:literal),* in $variant:ident) => {
        impl $wit::$variant {
            fn from_text(text: &str) -> Self {
                match text {
                    $($text => Self::$case,)*
                    other => Self::Other(other.to_owned()),
                }
            }

            fn as_text(&self) -> &str {
                match self {
                    $(Self::$case => $text,)*
                    Self::Other(other) => other,
                }
            }
        }
    };
}

/// Defines the getters of a request's line, under the given names, in an `impl` of a bindings trait.
macro_rules! line_getters {
    ($method:ident, $path:ident, $scheme:ident, $authority:ident) => {
        fn $method(&mut self, request: Resource<Request>) -> Result<Method> {
            Ok(self.table.get(&request)?.line(|line| Method::from_text(line.method.as_str())))
        }

        fn $path(&mut self, request: Resource<Request>) -> Result<Option<String>> {
            Ok(self.table.get(&request)?.line(|line| line.path.clone()))
        }

        fn $scheme(&mut self, request: Resource<Request>) -> Result<Option<Scheme>> {
            Ok(self.table.get(&request)?.line(|line| line.scheme.as_ref().map(|it| Scheme::from_text(it.as_str()))))
        }

        fn $authority(&mut self, request: Resource<Request>) -> Result<Option<String>> {
            Ok(self.table.get(&request)?.line(|line| line.authority.as_ref().map(ToString::to_string)))
        }
    };
}

macro_rules! line_setters {
    () => {
        fn set_method(&mut self, request: Resource<Request>, method: Method) -> Result<Result<(), ()>> {
            Ok(self.table.get(&request)?.set_method(method.as_text()))
        }

        fn set_path_with_query(&mut self, request: Resource<Request>, path: Option<String>) -> Result<Result<(), ()>> {
            Ok(self.table.get(&request)?.set_path(path))
        }

        fn set_scheme(&mut self, request: Resource<Request>, scheme: Option<Scheme>) -> Result<Result<(), ()>> {
            Ok(self.table.get(&request)?.set_scheme(scheme.as_ref().map(Scheme::as_text)))
        }

        fn set_authority(&mut self, request: Resource<Request>, authority: Option<String>) -> Result<Result<(), ()>> {
            Ok(self.table.get(&request)?.set_authority(authority))
        }
    };
}

/// Defines what `fields` has in every version. A function `header_result` in scope translates its errors.
macro_rules! fields_methods {
    ($entries:ident) => {
        fn new(&mut self) -> Result<Resource<Fields>> {
            self.table.push(Fields::new(Default::default(), &self.member.budget)?)
        }

        fn from_list(&mut self, entries: Vec<(String, Vec<u8>)>) -> Result<Result<Resource<Fields>, HeaderError>> {
            let fields = Fields::new(Default::default(), &self.member.budget)?;
            match header_result(entries.into_iter().try_for_each(|(name, value)| fields.append(&name, value)))? {
                Ok(()) => self.table.push(fields).map(Ok),
                Err(error) => Ok(Err(error)),
            }
        }

        fn get(&mut self, fields: Resource<Fields>, name: String) -> Result<Vec<Vec<u8>>> {
            Ok(self.table.get(&fields)?.get(&name))
        }

        fn has(&mut self, fields: Resource<Fields>, name: String) -> Result<bool> {
            Ok(self.table.get(&fields)?.has(&name))
        }

        fn set(&mut self, fields: Resource<Fields>, name: String, to: Vec<Vec<u8>>) -> Result<Result<(), HeaderError>> {
            header_result(self.table.get(&fields)?.replace(&name, &to).map(drop))
        }

        fn delete(&mut self, fields: Resource<Fields>, name: String) -> Result<Result<(), HeaderError>> {
            header_result(self.table.get(&fields)?.replace(&name, &[]).map(drop))
        }

        fn append(&mut self, fields: Resource<Fields>, name: String, it: Vec<u8>) -> Result<Result<(), HeaderError>> {
            header_result(self.table.get(&fields)?.append(&name, it))
        }

        fn $entries(&mut self, fields: Resource<Fields>) -> Result<Vec<(String, Vec<u8>)>> {
            Ok(self.table.get(&fields)?.entries())
        }

        fn clone(&mut self, fields: Resource<Fields>) -> Result<Resource<Fields>> {
            let copy = Fields::new(self.table.get(&fields)?.to_map(), &self.member.budget)?;
            self.table.push(copy)
        }

        fn drop(&mut self, fields: Resource<Fields>) -> Result<()> {
            self.table.remove(fields)
        }
    };
}

/// Defines what `request-options` has in every version. Frozen options answer a change with `$immutable`.
macro_rules! options_methods {
    ($error:ty = $immutable:expr; $($get:ident / $set:ident: $field:ident;)*) => {
        fn new(&mut self) -> Result<Resource<RequestOptions>> {
            self.table.push(RequestOptions { timeouts: Default::default(), is_frozen: false })
        }

        $(
            fn $get(&mut self, options: Resource<RequestOptions>) -> Result<Option<u64>> {
                Ok(self.table.get(&options)?.timeouts.lock().$field.map(|limit| limit.as_nanos() as u64))
            }

            fn $set(&mut self, options: Resource<RequestOptions>, limit: Option<u64>) -> Result<Result<(), $error>> {
                let options = self.table.get(&options)?;
                if options.is_frozen {
                    return Ok(Err($immutable));
                }
                options.timeouts.lock().$field = limit.map(std::time::Duration::from_nanos);
                Ok(Ok(()))
            }
        )*

        fn drop(&mut self, options: Resource<RequestOptions>) -> Result<()> {
            self.table.remove(options)
        }
    };
}

pub(super) use {convert_words, fields_methods, line_getters, line_setters, options_methods};
