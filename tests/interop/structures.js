// A controller on node-opcua whose one variable is a nested structure: `node structures.js PORT PKI_FOLDER`.
// node-opcua makes the types from the node set below, and encodes the value itself.
const fs = require("fs");
const path = require("path");
const opcua = require("node-opcua");

const dataType = (id, name, fields) => `
  <UADataType NodeId="ns=1;i=${id}" BrowseName="1:${name}"><DisplayName>${name}</DisplayName>
    <References>
      <Reference ReferenceType="i=45" IsForward="false">i=22</Reference>
      <Reference ReferenceType="i=38">ns=1;i=${id + 100}</Reference>
    </References>
    <Definition Name="1:${name}">${fields.map((field) => `<Field ${field}/>`).join("")}</Definition>
  </UADataType>
  <UAObject NodeId="ns=1;i=${id + 100}" BrowseName="Default Binary"><DisplayName>Default Binary</DisplayName>
    <References><Reference ReferenceType="i=40">i=76</Reference></References>
  </UAObject>`;

const NODE_SET = `<?xml version="1.0" encoding="utf-8"?>
<UANodeSet xmlns="http://opcfoundation.org/UA/2011/03/UANodeSet.xsd">
  <NamespaceUris><Uri>urn:example:plc</Uri></NamespaceUris>
  <Models><Model ModelUri="urn:example:plc" Version="1" PublicationDate="2025-01-01T00:00:00Z"/></Models>
  ${dataType(1, "Cell", ['Name="Ok" DataType="i=1"', 'Name="Volts" DataType="i=10"'])}
  ${dataType(2, "Stack", [
    'Name="Cells" DataType="ns=1;i=1" ValueRank="1"',
    'Name="Spare" DataType="i=6" IsOptional="true"',
    'Name="Amps" DataType="i=11"',
    'Name="Word" DataType="i=5" IsOptional="true"',
  ])}
  ${dataType(3, "Site", ['Name="Name" DataType="i=12"', 'Name="Stack" DataType="ns=1;i=2"', 'Name="Hours" DataType="i=9"'])}
</UANodeSet>`;

async function main(port, folder) {
  fs.mkdirSync(folder, { recursive: true });
  fs.writeFileSync(path.join(folder, "types.xml"), NODE_SET);
  const certificates = (name) => new opcua.OPCUACertificateManager({ rootFolder: path.join(folder, name) });
  const server = new opcua.OPCUAServer({
    port,
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    serverCertificateManager: certificates("application"),
    userCertificateManager: certificates("users"),
    nodeset_filename: [opcua.nodesets.standard, path.join(folder, "types.xml")],
  });
  await server.initialize();

  const space = server.engine.addressSpace;
  const namespace = space.getNamespace("urn:example:plc");
  const site = space.findDataType("Site", namespace.index);
  const cells = [{ ok: true, volts: 0.75 }, { ok: false, volts: 0.5 }];
  const value = space.constructExtensionObject(site, {
    name: "Hall 1",
    stack: { cells, amps: 140.25, word: 73 },
    hours: [256, 0], // the high and the low 32 bits
  });
  namespace
    .addVariable({ organizedBy: space.rootFolder.objects, nodeId: "s=Site", browseName: "Site", dataType: site })
    .setValueFromSource({ dataType: "ExtensionObject", value });

  await server.start();
  console.log("ready");
}

main(Number(process.argv[2]), process.argv[3]).catch((error) => {
  console.error(error);
  process.exit(1);
});
