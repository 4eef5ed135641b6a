const { recommended } = require("@eslint/js").configs;

// tsc finds undefined names, and unlike ESLint it knows the globals.
module.exports = [recommended, { rules: { "no-undef": "off" } }];
