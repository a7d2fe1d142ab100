// Eclipse Tahu's codec as a filter. A line of hex gives a line of JSON, and a line of JSON gives a line of hex.
const codec = require("sparkplug-payload").get("spBv1.0");

const plain = (key, value) => (value?.toNumber ? value.toNumber() : value);

require("readline")
  .createInterface({ input: process.stdin })
  .on("line", (line) => {
    if (line.startsWith("{")) console.log(Buffer.from(codec.encodePayload(JSON.parse(line))).toString("hex"));
    else console.log(JSON.stringify(codec.decodePayload(Buffer.from(line, "hex")), plain));
  });
