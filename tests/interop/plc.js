// An OPC UA controller on node-opcua: `node plc.js PORT PKI_FOLDER`. It prints "ready" once it serves.
// It allows no plain channel, no anonymous user and no unknown certificate, and four nodes a read.
const path = require("path");
const opcua = require("node-opcua");

async function main(port, folder) {
  const certificates = (name) =>
    new opcua.OPCUACertificateManager({ rootFolder: path.join(folder, name), automaticallyAcceptUnknownCertificate: false });
  const server = new opcua.OPCUAServer({
    port,
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    serverCertificateManager: certificates("application"),
    userCertificateManager: certificates("users"),
    securityModes: [opcua.MessageSecurityMode.Sign, opcua.MessageSecurityMode.SignAndEncrypt],
    securityPolicies: ["Aes256_Sha256_RsaPss", "Basic256Sha256", "Aes128_Sha256_RsaOaep"].map((name) => opcua.SecurityPolicy[name]),
    allowAnonymous: false,
    userManager: {
      isValidUser: (user, password) => user === "agent" && password === process.env.PLC_PASSWORD,
      getUserRoles: () => opcua.makeRoles([opcua.WellKnownRoles.AuthenticatedUser, opcua.WellKnownRoles.Operator]),
    },
    serverCapabilities: { maxSessions: 2, operationLimits: { maxNodesPerRead: 4 } },
  });
  await server.initialize();

  const space = server.engine.addressSpace;
  const namespace = space.registerNamespace("urn:example:plc");
  const stack = namespace.addObject({ organizedBy: space.rootFolder.objects, browseName: "Stack" });
  const add = (name, dataType, value, status = opcua.StatusCodes.Good) =>
    namespace
      .addVariable({ componentOf: stack, nodeId: `s=${name}`, browseName: name, dataType })
      .setValueFromSource({ dataType, value }, status);
  add("Current", "Float", 140.25);
  add("Voltage", "UInt16", 6265);
  add("Temperature", "Double", 749.5);
  add("Frozen", "Double", 1, opcua.StatusCodes.UncertainLastUsableValue);
  add("Rul", "Float", 0);
  add("RulHours", "Int16", 0);
  add("Valid", "Boolean", false);

  await server.start();
  console.log("ready");
}

main(Number(process.argv[2]), process.argv[3]).catch((error) => {
  console.error(error);
  process.exit(1);
});
