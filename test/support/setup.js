import fc from "fast-check";

fc.configureGlobal({ seed: Number(process.env.TEST_SEED ?? 1), numRuns: Number(process.env.TEST_RUNS ?? 30) });

// Without credentials, an S3 client would ask a cloud's metadata address for some.
process.env.AWS_EC2_METADATA_DISABLED = "true";

// The tests' JVMs are many and short-lived, and would spend more time optimising than running. Code that is less
// optimised has larger frames, and MLlib recurses deeply.
process.env.JAVA_TOOL_OPTIONS ??= "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:ReservedCodeCacheSize=240m -Xss4m";
